"""The site's belief in torch. Tensors begin `[links, users]`."""
