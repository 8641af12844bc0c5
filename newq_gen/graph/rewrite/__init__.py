"""The passes that keep a formula's digits, and roll a long sum into a loop."""
