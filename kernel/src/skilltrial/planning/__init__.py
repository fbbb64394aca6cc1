"""From cases and variants to plans of trials, and which of them are due. It writes nothing."""
