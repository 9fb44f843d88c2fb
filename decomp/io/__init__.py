"""Recordings, templates, layouts and annotations, from the files that people keep them in."""

from decomp.data.recording import Recording
from decomp.io.annotations import Annotation, read_annotation
from decomp.io.layouts import read_layout
from decomp.io.recordings import read_recording, read_recordings, recording_files
from decomp.io.templates import read_templates

__all__ = [
    "Annotation",
    "Recording",
    "read_annotation",
    "read_layout",
    "read_recording",
    "read_recordings",
    "read_templates",
    "recording_files",
]
