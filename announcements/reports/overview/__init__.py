"""What a report opens with: how the period went, and what to do. It needs no Django."""
