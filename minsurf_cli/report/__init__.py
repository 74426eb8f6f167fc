"""The regression check and the HTML page, made from a finished run."""
