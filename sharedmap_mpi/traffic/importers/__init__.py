"""What other tools leave behind, read as traffic."""
