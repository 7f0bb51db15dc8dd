"""What MkDocs loads to build the manual. mkdocs.yml names both modules."""
