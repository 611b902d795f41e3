"""What differs from group to group: its row of `groups`, and its history."""
