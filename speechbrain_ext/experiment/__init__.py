"""A recipe's settings, its run folder and the stages that recipes share."""
