"""What the pages hold, and how they open in a browser."""

import json
import os
import shutil
import subprocess
from html import unescape

import numpy as np
import pytest
from matplotlib.image import imread

from gwgform import *
from gwgform.cli.main import main
from gwgform.io.pictures.page import write_page
from schemes import DATA

needs_browser = pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
# A ring from the radius 1 to 2, held at both ends and widened so that u_r = r / 100.
RING = """*Node\n1,1,0\n2,2,0\n3,2,1\n4,1,1\n*Element,type=CPE4\n1,1,2,3,4
*Surface,name=all\n1,S1\n1,S2\n1,S3\n1,S4\n"""


def in_browser(page, *flags):
    flags += ("--headless", "--enable-unsafe-swiftshader", "--no-first-run", "--disable-sync")
    flags += ("--disable-background-networking", "--disable-component-update")
    flags += ("--virtual-time-budget=8000", f"--user-data-dir={page.parent / 'user'}")
    flags += ("--no-sandbox",) * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *flags, page.as_uri()]
    return subprocess.run(command, capture_output=True, text=True, timeout=120).stdout


def result_of(script, page):
    """Run the body of a JavaScript function once the page is drawn, and return its result."""
    runner = f"""<script>(async () => {{
        const pause = () => new Promise(resume => setTimeout(resume, 1000));
        const plot = document.getElementById("body");
        await pause();
        document.title = JSON.stringify(await (async () => {{ {script} }})());
    }})()</script></body>"""
    page.write_text(runner.join(page.read_text("utf-8").rsplit("</body>", 1)), "utf-8")
    shown = in_browser(page, "--dump-dom")
    return json.loads(unescape(shown.partition("<title>")[2].partition("</title>")[0]))


@pytest.mark.parametrize(
    ("plane", "expected"),
    [
        # With mu = lambda = 100, the stress is 200 strain + 100 trace.
        ("axisymmetric", {"hoop stress": 4, "radial stress": 4, "axial stress": 2}),
        ("strain", {"stress xx": 3, "stress yy": 1, "stress zz": 1}),
    ],
)
def test_the_stress_across_the_plane_is_shown(plane, expected, tmp_path):
    (deck := tmp_path / "ring.inp").write_text(RING)
    options = f"--mu 100 --lam 100 --plane {plane} --displace all x/100,0".split()
    page = tmp_path / "a.html"
    assert (
        main(["elasticity", str(deck), *options, f"--html={page}", f"--output={tmp_path}/a.vtu"])
        == 0
    )
    call, decode = page.read_text("utf-8").rpartition("Plotly.newPlot(")[2], json.JSONDecoder()
    traces, end = decode.raw_decode(call, call.index("["))
    layout, _ = decode.raw_decode(call, call.index("{", end))
    fields = {b["label"]: b["args"][0]["intensity"] for b in layout["updatemenus"][0]["buttons"]}
    for name, value in expected.items():
        assert np.allclose(fields[name], value)
    assert "all: displacement (x/100, 0)" in [trace.get("name") for trace in traces]
    camera = layout["scene"]["camera"]
    assert camera["eye"]["x"] == camera["eye"]["y"] == 0 and camera["up"]["y"] == 1
    assert (camera["projection"]["type"], layout["scene"]["dragmode"]) == ("orthographic", "pan")


@needs_browser
@pytest.mark.slow
@pytest.mark.parametrize(
    ("upper", "window"),
    [((30, 1), "500,1000"), ((1, 1, 30), "1400,500"), ((30, 30, 0.1), "500,1000")],
)
def test_no_page_opens_cropped(upper, window, tmp_path):
    dim, page = len(upper), tmp_path / "a.html"
    mesh = (RectangleMesh if dim == 2 else BoxMesh)((0,) * dim, upper, *(1,) * dim)
    # Each end of the body gets a red mark, which is seen only if it is in view.
    for end in (np.zeros(dim), np.array(upper, float)):
        write_page(page, mesh, {"x": SpatialCoordinate(mesh)[0]}, end, "", "")
        in_browser(page, f"--window-size={window}", f"--screenshot={tmp_path / 'a.png'}")
        red, green, blue = imread(tmp_path / "a.png")[:, :, :3].T
        assert ((red > 0.9) & (green < 0.1) & (blue < 0.1)).any()


@needs_browser
@pytest.mark.slow
def test_labels_follow_the_view_and_stay_plain_text(tmp_path):
    name, page = "</script><i id=no>{plot_id}&amp;", tmp_path / "a.html"
    text = (DATA / "meshes" / "cube_hex_41.msh").read_text().replace("left", name)
    (tmp_path / "a.msh").write_text(text)
    assert main(["mesh", str(tmp_path / "a.msh"), "--html", str(page)]) == 0
    script = """
        const labels = () => plot.layout.scene.annotations.map(({x, text}) => [x, text]);
        const before = labels();
        await Plotly.relayout(plot, {"scene.camera.eye": {x: -9, y: 0, z: 0}});
        await pause();
        const drawn = [...plot.querySelectorAll(".annotation-text")].map(text => text.textContent);
        return [before, labels(), drawn, !!document.getElementById("no")];
    """
    before, after, drawn, is_markup = result_of(script, page)
    assert before and not any("script" in text for _, text in before)
    assert [x for x, text in after if "script" in text] == pytest.approx([0], abs=1e-9)
    assert f"{name} = 1" in drawn and not is_markup
