"""What a job keeps: its images, its table, and the ledger that says who wrote them."""
