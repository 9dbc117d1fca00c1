"""The version. It stands here because the metadata of an editable install goes stale."""

VERSION = "0.4.0"
