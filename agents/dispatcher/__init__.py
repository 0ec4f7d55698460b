"""The dispatcher: the secondary clock, the links to and from it, and the policy that it runs."""
