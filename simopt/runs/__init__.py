"""One run: its plan, folder, resuming, warm start, answer and result."""
