"""The printed summary, as text, HTML and LaTeX."""
