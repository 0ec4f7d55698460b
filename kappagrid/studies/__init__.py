"""Many runs at once: sweeps, the delay-margin search, and an environment for learning."""
