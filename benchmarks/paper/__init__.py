"""The numerical study of arXiv 2210.11476, repeated with the settings that it states."""
