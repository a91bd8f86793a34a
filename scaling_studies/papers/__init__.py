"""Tables and figures of the papers that the methods follow."""
