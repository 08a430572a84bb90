"""Each experiment's answer, as a page that is made from the stored tables alone."""
