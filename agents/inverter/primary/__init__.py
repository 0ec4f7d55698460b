"""Primary control: the law and all else that an agent computes at each sample."""
