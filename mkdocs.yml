site_name: repsweep
theme: { name: readthedocs, highlightjs: false }
validation: { omitted_files: warn, unrecognized_links: warn, anchors: warn }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            docstring_section_style: list
            filters: ["!^_", "!^model_config$"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - Using it: [pypsa.md, functions.md, study.md, which-method.md, methods.md, segments.md, refined.md, own-data.md, own-model.md, debugging.md, clusters.md, analysis.md]
  - Models: [europe.md, paper.md, eoles.md, energyscope.md]
  - Reference: [commands.md, api.md, glossary.md, store.md, projection.md, solver.md, performance.md, contributing.md]
