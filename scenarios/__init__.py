"""What a scenario is (`schema`), how it is read (`files`), and the ones that ship (`bundled`)."""
