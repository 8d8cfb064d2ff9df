"""What crosses a boundary: kinds, messages, reports, money, calendars and dated parameters."""
