"""What each kind of study finds, as typed models. Their JSON is what the commands print and the reports are made of."""
