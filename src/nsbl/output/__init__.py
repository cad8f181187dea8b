"""What a result holds, and what is made from it: the summary, files, figures and the page."""
