from nsbl.cli.main import main

main()
