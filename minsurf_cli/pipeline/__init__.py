"""The one way from degraded planes to restored ones: resolve the settings, then run them."""
