"""Running a site's apps again, over its history or a historian's file. No device is touched."""
