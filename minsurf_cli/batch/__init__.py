"""Find inputs, plan runs, execute them and keep the results table."""
