"""Simpler models than the evidence asks for, and what each term is worth in a free run."""
