"""The sparse model in other forms: typeset, symbolic, as a function and as a problem file."""
