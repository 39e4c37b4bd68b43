"""The docks, which are thin Qt views of the logic in `plugin._models`.

`segment`, `brush`, `peel` and `classify` each hold one dock that ``napari.yaml`` lists. A dock
subclasses `Panel` or, if it works in the background, `WorkingPanel` (both in `_panel`), and is
built from magicgui widgets and the helpers in `_controls`.

To add a control to a dock, taking ``min_island`` in `segment.SegmentWidget` as the example:

1. Create it as an attribute of the dock, with a `name`, a `label` and a `tooltip`; a test requires
   the tooltip. For a menu of layers use `Panel.layer_menu`, which keeps its entries up to date.
2. Put it in a `form` or `row` that the dock passes to `lay_out`. In `SegmentWidget`, that means
   adding it to the list that `_basic_controls` or `_more_controls` returns.
3. Connect its signal, in `SegmentWidget._connect` or at the end of another dock's ``__init__``.
   Wrap a handler that can fail in `Panel.guarded`, so that the user sees the error. A setting that
   changes the superpixels also connects to `LivePreview.update`.
4. Read its value in the GUI thread, and hand that to the work given to `WorkingPanel.start`, which
   must not touch widgets or layers. `SegmentWidget._options` passes each control that it lists to
   `segment_image`, as the argument of the same name, for both Run and the preview.
5. If the library's errors mention that argument, add it to `_CONTROLS` in `_panel`, so that they
   name the control instead.
6. Test it in ``tests/plugin``, where the `user` fixture opens a dock and clicks its controls.
"""
