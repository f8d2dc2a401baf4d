"""The manual's ROS 2 callback, between stand-ins for ROS and for the exported filter."""

import re
import shutil
from pathlib import Path

import pytest

from benchmarks.export.host import call

# Its state counts the steps since it was started, and its covariance holds the index of each entry.
FILTER = """
enum { AHRS_OK, AHRS_BAD_TIME, AHRS_DIVERGED = 4, AHRS_STATE_SIZE = 7, AHRS_CHART_SIZE = 9 };
struct ahrs_filter { int steps, status; };
void ahrs_init(ahrs_filter *f, const double *) { *f = {}; }
int ahrs_step(ahrs_filter *f, double dt, const double *imu, const double *, const double *) {
  if (imu[0] > 99) f->status = AHRS_DIVERGED;
  return f->status ? f->status : dt >= 0 && dt < 1e5 ? (++f->steps, 0) : 1;
}
void ahrs_state(const ahrs_filter *f, double *q) { q[0] = q[1] = q[2] = q[3] = f->steps; }
void ahrs_covariance(const ahrs_filter *, double *c) { for (int k = 0; k < 81; ++k) c[k] = k; }
"""
ROS = """
#include <cmath>
#include <cstdio>
struct Part {
  double w, x, y, z;
  Part &set__w(double v) { w = v; return *this; }
  Part &set__x(double v) { x = v; return *this; }
  Part &set__y(double v) { y = v; return *this; }
  Part &set__z(double v) { z = v; return *this; }
};
namespace rclcpp { struct Time { double t; Time(double t) : t(t) {} double seconds() const { return t; } }; }
namespace sensor_msgs::msg {
struct Imu {
  struct { double stamp; } header;
  Part angular_velocity, linear_acceleration, orientation;
  double orientation_covariance[9] = {-1};
};
}
struct {
  void publish(const sensor_msgs::msg::Imu &m) {
    for (double x : m.orientation_covariance) std::printf("%.17g ", x);
    std::printf("%.17g\\n", m.orientation.w);
  }
} publisher, *publisher_ = &publisher;
ahrs_filter filter_;
double before_ = NAN;
"""
MAIN = """
int main() {
  const double rows[][2] = {{0, 0}, {1, 0}, {0.99, 0}, {2, 0}, {0, 0}, {1, 0}, {2, 1e300}, {3, 0}};
  for (auto &row : rows) on_imu({{1.7e9 + row[0]}, {0, row[1], 0, 0}, {0, 0, 0, 9.81}, {}});
}
"""


def program(filter_source):
    page = (Path(__file__).parents[2] / "docs" / "export.md").read_text(encoding="utf-8")
    return filter_source + ROS + re.search(r"```cpp\n(void on_imu.*?)```", page, re.DOTALL)[1] + MAIN


@pytest.mark.skipif(not shutil.which("g++"), reason="needs g++")
def test_it_fills_the_covariance_and_starts_again_after_a_loop_or_a_divergence(tmp_path):
    (tmp_path / "node.cpp").write_text(program(FILTER), encoding="utf-8")
    call("g++", "-std=c++17", "node.cpp", "-o", "node", cwd=tmp_path)
    published = call(tmp_path / "node").stdout.decode().splitlines()
    assert published == [f"0 1 2 9 10 11 18 19 20 {steps}" for steps in (1, 2, 3, 1, 2, 1)]
