"""From straight-line arithmetic to vectorised machine code, through LLVM."""
