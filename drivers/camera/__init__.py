"""Sources of frames: V4L2 cameras, a shared-memory ring, video files and image folders."""
