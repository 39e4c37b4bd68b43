name: napari-fuzzyslic
display_name: Fuzzy SLIC
visibility: public
categories: [Segmentation, Annotation, Image Processing, IO]
contributions:
  commands:
    - id: napari-fuzzyslic.classify
      title: Classify with superpixels
      python_name: napari_fuzzyslic.plugin.widgets.classify:ClassifyWidget
    - id: napari-fuzzyslic.segment
      title: Fuzzy SLIC superpixels
      python_name: napari_fuzzyslic.plugin.widgets.segment:SegmentWidget
    - id: napari-fuzzyslic.brush
      title: Superpixel brush
      python_name: napari_fuzzyslic.plugin.widgets.brush:BrushWidget
    - id: napari-fuzzyslic.peel
      title: Onion peel labels
      python_name: napari_fuzzyslic.plugin.widgets.peel:PeelWidget
    - id: napari-fuzzyslic.tissue
      title: Open the noisy tissue sample
      python_name: napari_fuzzyslic.plugin.files.samples:noisy_tissue
    - id: napari-fuzzyslic.nuclei
      title: Open the noisy nuclei sample
      python_name: napari_fuzzyslic.plugin.files.samples:noisy_nuclei
    - id: napari-fuzzyslic.read
      title: Open an image lazily, with its calibration
      python_name: napari_fuzzyslic.plugin.files.reader:get_reader
    - id: napari-fuzzyslic.write
      title: Save labels with their calibration
      python_name: napari_fuzzyslic.plugin.files.writer:write_layer
    - id: napari-fuzzyslic.resume
      title: Open a project in the classifying dock
      python_name: napari_fuzzyslic.plugin.widgets.projects:get_reader
  widgets:
    - command: napari-fuzzyslic.classify
      display_name: Classify with superpixels
    - command: napari-fuzzyslic.segment
      display_name: Fuzzy SLIC superpixels
    - command: napari-fuzzyslic.brush
      display_name: Superpixel brush
    - command: napari-fuzzyslic.peel
      display_name: Onion peel labels
  menus:
    napari/layers/segment:
      - command: napari-fuzzyslic.classify
      - command: napari-fuzzyslic.segment
      - command: napari-fuzzyslic.brush
      - command: napari-fuzzyslic.peel
    napari/layers/classify:
      - command: napari-fuzzyslic.classify
    napari/layers/annotate:
      - command: napari-fuzzyslic.brush
  sample_data:
    - key: tissue
      display_name: Noisy tissue (2-D)
      command: napari-fuzzyslic.tissue
    - key: nuclei
      display_name: Noisy nuclei (3-D)
      command: napari-fuzzyslic.nuclei
  readers:
    - command: napari-fuzzyslic.read
      accepts_directories: true
      filename_patterns: [
        "*.dcm", "*.dicom", "*.ima", "*.tif", "*.tiff", "*.btf", "*.tf2", "*.tf8", "*.svs", "*.lsm",
        "*.stk", "*.qptiff", "*.ndpi", "*.scn", "*.bif", "*.ome", "*.ome.xml", "*.zarr", "*.npy",
        "*.png", "*.jpg", "*.jpeg", "*.czi", "*.nd2", "*.lif", "*.lof", "*.mrc", "*.mrcs", "*.rec",
        "*.st", "*.ali", "*.map", "*.ccp4", "*.mrc.gz", "*.map.gz", "*.nc", "*.nc4", "*.cdf",
        "*.h5", "*.hdf5", "*.hdf", "*.ims", "*.nxs", "*.nii", "*.nii.gz", "*.hdr", "*.vrt", "*.jp2",
        "*.nrrd", "*.nhdr",
        "*.j2k", "*.img", "*.dat", "*.bsq", "*.bil", "*.bip", "*.asc", "*.hgt", "*.ntf", "*.grb",
        "*.grib", "*.grb2", "*.grib2", "*.pix", "*.rst", "*.sdat", "*.bmp"
      ]
    - command: napari-fuzzyslic.resume
      filename_patterns: ["*.fuzzyslic"]
  writers:
    - command: napari-fuzzyslic.write
      display_name: Calibrated labels
      layer_types: [labels]
      filename_extensions: [.tif, .tiff, .zarr, .nii, .nii.gz]
