"""The equation language: text to expression trees, and back."""
