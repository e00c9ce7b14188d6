"""Every numerical result of arXiv:2103.14490, as tables and pictures."""
