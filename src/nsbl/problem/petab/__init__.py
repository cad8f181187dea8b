"""PEtab problems, translated into the sections and the records of an ordinary one."""
