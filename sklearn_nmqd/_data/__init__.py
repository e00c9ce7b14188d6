"""What users pass in: runs in all their forms, and arguments."""
