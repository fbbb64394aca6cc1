"""Running planned cases: the queue, retries and the budget. It records nothing."""
