Summary=summarise=None
