"""From a user's table and response to checked, encoded arrays."""
