"""Images, configs and tables, in and out."""
