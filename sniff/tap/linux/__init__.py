"""Everything that needs Linux: terminal ioctls, marked errors, /sys and /proc."""
