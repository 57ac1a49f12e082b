"""What each column of a plain table means. Every column gets a role, or is checked for harm."""
