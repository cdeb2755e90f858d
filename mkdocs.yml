site_name: repsweep
theme: { name: readthedocs, highlightjs: false }
validation: { omitted_files: warn, unrecognized_links: warn, anchors: warn }
nav:
  - index.md
  - Using it: [pypsa.md, study.md, methods.md, refined.md, own-data.md, own-model.md, debugging.md, clusters.md, analysis.md]
  - Models: [europe.md, paper.md, eoles.md, energyscope.md]
  - Reference: [commands.md, store.md, solver.md, performance.md, contributing.md]
