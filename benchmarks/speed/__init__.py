"""Speed beside other libraries, and beside this machine's limits."""
