"""NIfTI and DICOM."""

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from napari_fuzzyslic.io import read_image, read_mask

nibabel, pydicom = map(pytest.importorskip, ("nibabel", "pydicom"))
uid = pydicom.uid

AFFINE = np.array([[0, -2, 0, 10], [1, 0, 0, 20], [0, 0, 5, 30], [0, 0, 0, 1.0]])
#: Rows run backwards and down, so the normal is (0, 0.6, 0.8).
OBLIQUE, NORMAL = [1, 0, 0, 0, 0.8, -0.6], np.array([0, 0.6, 0.8])


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.hdr", "a.img"])
@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_nifti(tmp_path, noise, read, name, kind):
    data = noise((2, 3, 8, 9), "int16")
    nibabel.save(kind(data.T, AFFINE), tmp_path / name)
    image = read(tmp_path / name)
    assert_array_equal(image.pixels, data)
    assert (image.axes, image.spacing, image.unit) == ("TZYX", (5, 2, 1), "millimeter")
    assert_allclose(image.affine, AFFINE)
    assert (set(image.files), image.name) == (set(tmp_path.iterdir()), "a")
    assert_array_equal(read_image(tmp_path / name, lazy=True).pixels[1, 1:, 2], data[1, 1:, 2])
    assert read_image(tmp_path / name, axes="TZXY").affine is None


def test_analyze(tmp_path, noise, read):
    nibabel.save(nibabel.AnalyzeImage(noise((9, 8, 3)), AFFINE), tmp_path / "a.img")
    assert_array_equal(read(tmp_path / "a.img").pixels, noise((9, 8, 3)).T)
    assert read(tmp_path / "a.hdr").spacing == (5, 2, 1)


def test_nifti_scaling_units_vectors_and_colour(tmp_path, noise, read):
    scan = nibabel.Nifti1Image(noise((9, 8, 3, 1, 2)), AFFINE)
    scan.header.set_slope_inter(0.5, -10)
    scan.header.set_xyzt_units("micron")
    nibabel.save(scan, tmp_path / "a.nii")
    image = read(tmp_path / "a.nii")
    assert_allclose(
        image.pixels, nibabel.load(tmp_path / "a.nii").get_fdata()[:, :, :, 0].transpose(2, 1, 0, 3)
    )
    assert (image.axes, image.unit, image.affine[2][2]) == ("ZYXC", "micrometer", 0.005)
    colour = noise((3, 8, 9, 3))
    packed = colour.view([(primary, "u1") for primary in "RGB"])[..., 0].T
    nibabel.save(nibabel.Nifti1Image(packed, AFFINE), tmp_path / "b.nii.gz")
    assert read(tmp_path / "b.nii.gz").rgb
    assert_array_equal(read(tmp_path / "b.nii.gz").pixels, colour)


@pytest.mark.parametrize("share", [0.01, 0.5, 0.98])
@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_a_cut_nifti(tmp_path, noise, cut, refused, name, share):
    nibabel.save(nibabel.Nifti1Image(noise((40, 48, 6)), AFFINE), tmp_path / name)
    refused(cut(tmp_path / name, share), "truncated")


def record(**facts):
    dataset = pydicom.Dataset()
    dataset.update(facts)
    return dataset


def dicom(path, pixels, height=None, syntax=None, encode=None, **facts):
    dataset = record(
        SOPClassUID=uid.CTImageStorage,
        PatientName="Secret^Name",
        SeriesDescription="Secret",
        SeriesInstanceUID="1.2.3",
        PixelSpacing=[0.5, 0.25],
        SliceThickness=9,
    )
    dataset.set_pixel_data(pixels, "MONOCHROME2", 12)
    if height is not None:
        dataset.ImageOrientationPatient = OBLIQUE
        dataset.ImagePositionPatient = (NORMAL * height + (7, 0, 0)).round(5).tolist()
    dataset.update(facts)
    if encode:
        dataset.PixelData = pydicom.encaps.encapsulate([encode(pixels.view("u2") & 4095)])
        dataset["PixelData"].is_undefined_length = True
    if syntax == uid.RLELossless:
        dataset.compress(syntax)
    dataset.file_meta.TransferSyntaxUID = syntax or uid.ExplicitVRLittleEndian
    path.parent.mkdir(parents=True, exist_ok=True)
    dataset.save_as(path, enforce_file_format=True)
    return path


ENCODINGS = {
    uid.ImplicitVRLittleEndian: None,
    uid.DeflatedExplicitVRLittleEndian: None,
    uid.RLELossless: None,
    uid.JPEGLosslessSV1: lambda v: imagecodecs.jpeg8_encode(v, lossless=True, bitspersample=12),
    uid.JPEGLSLossless: imagecodecs.jpegls_encode,
    uid.JPEG2000Lossless: lambda v: imagecodecs.jpeg2k_encode(v, codecformat="j2k"),
}


@pytest.mark.parametrize("syntax", ENCODINGS, ids=lambda syntax: syntax.keyword)
def test_a_slice_is_in_hounsfield_units(tmp_path, noise, read, cut, refused, syntax):
    stored = noise((40, 48), "int16") * 29 - 1500
    stored[0, :5] = -2000
    line = {"RescaleSlope": 2, "RescaleIntercept": -1024}
    path = dicom(tmp_path / "IM1", stored, 0, syntax, ENCODINGS[syntax], **line)
    image = read(path)
    assert_array_equal(image.pixels, stored * 2 - 1024)
    assert (image.axes, image.spacing, image.unit) == ("YX", (0.5, 0.25), "millimeter")
    for share in (0.9, 0.1):
        refused(cut(path, share), "truncated")


def test_padding_is_invalid(tmp_path, noise, read):
    stored = noise((8, 9), "int16")
    stored[0] = -2000
    path = dicom(tmp_path / "a.dcm", stored, RescaleSlope=1, RescaleIntercept=-1024)
    dataset = pydicom.dcmread(path)
    dataset.add_new("PixelPaddingValue", "SS", -2000)
    dataset.preamble = b"II*\0".ljust(128, b"\0")
    dataset.save_as(path)
    assert_array_equal(read(path).valid, stored != -2000)


def test_a_folder_is_ordered_and_spaced_by_position(tmp_path, noise, read, caplog):
    data, folder = noise((4, 8, 9), "uint16"), tmp_path / "disc"
    for name, z in zip("abcd", (2, 0, 3, 1), strict=True):
        line = {"RescaleSlope": z + 0.5, "RescaleIntercept": 0}
        dicom(folder / "study" / name, data[z], 10 + 3 * z, InstanceNumber=9 - z, **line)
    dicom(folder / "study" / "scout", data[0], 0, SeriesInstanceUID="1.2.4")
    (folder / "study" / "copy").write_bytes((folder / "study" / "a").read_bytes())
    (folder / "README").write_text("no image")
    for source in (folder, sorted((folder / "study").iterdir())):
        image = read(source)
        assert_allclose(image.pixels, data * np.arange(0.5, 4)[:, None, None])
        assert image.spacing == pytest.approx((3, 0.5, 0.25))
    # The pixel (z, y, x) = (2, 1, 4), from DICOM's left and back to right and front.
    assert_allclose(np.dot(image.affine, [4, 1, 2, 1]), [-8, -10, 12.5, 1])
    assert "holds 2 images" in image.notes[0]
    assert "Secret" not in repr(image) + caplog.text


def test_repeated_missing_and_damaged_slices(tmp_path, noise, read, cut, refused):
    data = noise((2, 3, 8, 9), "uint16")
    for t, z in np.ndindex(2, 3):
        dicom(tmp_path / f"{z}{1 - t}.dcm", data[t, z], z * z, InstanceNumber=3 * t + z)
    image = read(tmp_path)
    assert_array_equal(image.pixels, data)
    assert "1 to 3 mm apart" in image.notes[0]
    cut(tmp_path / "10.dcm", 0.9)
    refused(tmp_path, "truncated", "10.dcm")
    (tmp_path / "10.dcm").unlink()
    refused(tmp_path, "not all repeated")


def test_an_enhanced_file(tmp_path, noise, read):
    data, order = noise((3, 8, 9), "uint16"), [2, 0, 1]
    shared = record(
        PixelMeasuresSequence=[record(PixelSpacing=[2, 3])],
        PlaneOrientationSequence=[record(ImageOrientationPatient=[1, 0, 0, 0, 1, 0])],
        PixelValueTransformationSequence=[record(RescaleSlope=1, RescaleIntercept=-1000)],
    )
    own = [
        record(PlanePositionSequence=[record(ImagePositionPatient=[0, 0, 4 * z])]) for z in order
    ]
    groups = {"SharedFunctionalGroupsSequence": [shared], "PerFrameFunctionalGroupsSequence": own}
    image = read(dicom(tmp_path / "a.dcm", data[order], **groups))
    assert_array_equal(image.pixels, data.astype(int) - 1000)
    assert (image.axes, image.spacing) == ("ZYX", (4, 2, 3))
    assert read(dicom(tmp_path / "film.dcm", data, FrameTime=40)).axes == "TYX"


def test_a_mask_follows_the_scan_however_it_is_stored(tmp_path, noise, caplog):
    data = noise((3, 8, 9), "uint16")
    for z in range(3):
        dicom(tmp_path / "scan" / f"{z}.dcm", data[z], 2 * z)
    image = read_image(tmp_path / "scan")
    mask = nibabel.Nifti1Image((data > 60).astype("u1").T, np.array(image.affine))
    nibabel.save(mask.as_reoriented([[1, -1], [2, -1], [0, 1]]), tmp_path / "mask.nii.gz")
    assert_array_equal(read_mask(tmp_path / "mask.nii.gz", image), data > 60)
    nibabel.save(mask.slicer[:, ::-1, :1], tmp_path / "slice.nii")
    first = read_image(tmp_path / "scan" / "0.dcm")
    assert_array_equal(read_mask(tmp_path / "slice.nii", first), data[0] > 60)
    assert not caplog.text
    nibabel.save(nibabel.Nifti1Image(mask.dataobj, np.eye(4)), tmp_path / "careless.nii")
    assert_array_equal(read_mask(tmp_path / "careless.nii", image), data > 60)
    assert "pixel by pixel" in caplog.text


@pytest.mark.parametrize("count", [1, 3])
def test_a_viewer_s_pictures_beside_the_scans(tmp_path, noise, count):
    data = noise((count, 8, 9), "uint16")
    for z in range(count):
        dicom(tmp_path / "study" / f"IM{z}", data[z], z)
    for name in ("banner.png", "help.png"):
        (tmp_path / name).write_bytes(imagecodecs.png_encode(noise((50, 60, 3))))
    image = read_image(tmp_path)
    assert_array_equal(image.pixels, data.squeeze())
    assert "passed over banner.png, help.png" in image.notes[0]


@pytest.mark.parametrize(
    "facts",
    [
        {"SOPClassUID": uid.SecondaryCaptureImageStorage},
        {"ImageType": ["ORIGINAL", "PRIMARY", "LOCALIZER"]},
    ],
)
def test_screenshots_and_scouts_are_not_the_main_series(tmp_path, noise, facts):
    for name in "ab":
        dicom(tmp_path / name, noise((20, 30), "uint16"), SeriesNumber=1, **facts)
    dicom(tmp_path / "c", noise((8, 9), "uint16"), SeriesInstanceUID="1.2.4", SeriesNumber=2)
    assert read_image(tmp_path).pixels.shape == (8, 9)
    assert read_image(tmp_path, series=0).pixels.shape == (2, 20, 30)
