#include <optional>

#include "codec/api.hpp"
#include "common.hpp"

// The caller runs blocks on threads of its own, so each kernel only lets go of the GIL.
namespace aodl::codec {
namespace {

using Reals = Array<double>;
using Octets = Array<std::uint8_t>;
using Words = Array<std::uint64_t>;

template <class Work>
auto released(const Work& work) {
  const py::gil_scoped_release release;
  return work();
}

Box box_of(const py::array& block) {
  expect_shape(block, {-1, -1, -1}, "a block");
  if (block.size() == 0) throw py::value_error("a block is empty");
  return {block.shape(0), block.shape(1), block.shape(2)};
}

template <class T>
const T* cells_in(const Array<T>& array, Box box) {
  expect_shape(array, {box.samples, box.rows, box.cols}, "a block");
  return array.data();
}

Cells cells_of(Box box, double step, double top, bool whole, double centre,
               const std::optional<Reals>& coarse, const std::optional<Octets>& kinds) {
  if (!(step >= 0x1p-4 && step <= 0x1p60 && centre >= 0 && centre <= top && top <= 0x1p46)) {
    throw Damaged();
  }
  const double* predicted = coarse ? cells_in(*coarse, box) : nullptr;
  return {box, step, top, whole, centre, predicted, kinds ? cells_in(*kinds, box) : nullptr};
}

void bind_bases(py::module_& module) {
  using py::literals::operator""_a;
  module.def(
      "transform",
      [](Reals block, int axis, int levels, bool cosines, const Reals& householder, bool inverse) {
        const Box box = box_of(block);
        expect_shape(householder, {-1, block.shape(axis)}, "householder");
        if (householder.shape(0) > householder.shape(1)) throw Damaged();
        const Basis basis{levels, cosines, householder.data(), householder.shape(0)};
        double* cells = block.mutable_data();
        released([&] { transform(cells, box, axis, basis, inverse); });
      },
      "block"_a.noconvert(), "axis"_a, "levels"_a, "cosines"_a, "householder"_a, "inverse"_a);
  module.def(
      "find_householder",
      [](Reals atoms, const std::optional<Reals>& loads, bool reduced) {
        const View<double> view = view_of(atoms);
        if (view.rows > view.cols) throw Damaged();
        if (loads) expect_shape(*loads, {view.rows}, "loads");
        Reals householder({view.rows, view.cols});
        double *from = atoms.mutable_data(), *to = householder.mutable_data();
        const double* scales = loads ? loads->data() : nullptr;
        released([&] { find_householder(from, view.rows, view.cols, scales, reduced, to); });
        return householder;
      },
      "atoms"_a.noconvert(), "loads"_a, "reduced"_a);
  module.def("estimate_bits", [](const Reals& rows, double step) {
    const View<double> view = view_of(rows);
    Reals bits(view.rows);
    double* to = bits.mutable_data();
    released([&] { estimate_bits(view.data, view.rows, view.cols, step, to); });
    return bits;
  });
  module.def(
      "bridge_gaps",
      [](Reals block, const Octets& kinds, double centre) {
        const Box box = box_of(block);
        const std::uint8_t* left_out = cells_in(kinds, box);
        double* cells = block.mutable_data();
        released([&] { bridge_gaps(cells, box, left_out, centre); });
      },
      "block"_a.noconvert(), "kinds"_a, "centre"_a);
}

// `out` comes first, and gets the decoded values in both directions.
void bind_numbers(py::module_& module) {
  using py::literals::operator""_a;
  const py::arg out = "out"_a.noconvert();
  module.def(
      "encode_levels",
      [](Reals out, const Reals& values, double step, bool triangular, double price) {
        const Levels levels{box_of(out), step, triangular};
        const double* from = cells_in(values, levels.box);
        double* to = out.mutable_data();
        return py::bytes(released([&] { return encode_levels(levels, from, price, to); }));
      },
      out, "values"_a, "step"_a, "triangular"_a, "price"_a);
  module.def(
      "decode_levels",
      [](Reals out, std::string_view bytes, double step, bool triangular) {
        const Levels levels{box_of(out), step, triangular};
        double* to = out.mutable_data();
        released([&] { decode_levels(levels, bytes, to); });
      },
      out, "data"_a, "step"_a, "triangular"_a);
  module.def(
      "encode_cells",
      [](Reals out, const Reals& values, double step, double top, bool whole, double centre,
         const std::optional<Reals>& coarse, const std::optional<Octets>& kinds, double slack) {
        const Cells cells = cells_of(box_of(out), step, top, whole, centre, coarse, kinds);
        const double* from = cells_in(values, cells.box);
        double* to = out.mutable_data();
        return py::bytes(released([&] { return encode_cells(cells, from, slack, to); }));
      },
      out, "values"_a, "step"_a, "top"_a, "whole"_a, "centre"_a, "coarse"_a, "kinds"_a, "slack"_a);
  module.def(
      "decode_cells",
      [](Reals out, std::string_view bytes, double step, double top, bool whole, double centre,
         const std::optional<Reals>& coarse, const std::optional<Octets>& kinds) {
        const Cells cells = cells_of(box_of(out), step, top, whole, centre, coarse, kinds);
        double* to = out.mutable_data();
        released([&] { decode_cells(cells, bytes, to); });
      },
      out, "data"_a, "step"_a, "top"_a, "whole"_a, "centre"_a, "coarse"_a, "kinds"_a);
  module.def(
      "encode_multilevel",
      [](Reals out, const Reals& values, double step, double top, bool whole,
         const std::optional<Octets>& kinds, double slack) {
        const Cells cells = cells_of(box_of(out), step, top, whole, 0, std::nullopt, kinds);
        const double* from = cells_in(values, cells.box);
        double* to = out.mutable_data();
        return py::bytes(released([&] { return encode_multilevel(cells, from, slack, to); }));
      },
      out, "values"_a, "step"_a, "top"_a, "whole"_a, "kinds"_a, "slack"_a);
  module.def(
      "decode_multilevel",
      [](Reals out, std::string_view bytes, double step, double top, bool whole,
         const std::optional<Octets>& kinds) {
        const Cells cells = cells_of(box_of(out), step, top, whole, 0, std::nullopt, kinds);
        double* to = out.mutable_data();
        released([&] { decode_multilevel(cells, bytes, to); });
      },
      out, "data"_a, "step"_a, "top"_a, "whole"_a, "kinds"_a);
}

void bind_extras(py::module_& module) {
  module.def("encode_kinds", [](const Octets& kinds) {
    const Box box = box_of(kinds);
    return py::bytes(released([&] { return encode_kinds(box, kinds.data()); }));
  });
  module.def(
      "decode_kinds",
      [](Octets out, std::string_view bytes) {
        const Box box = box_of(out);
        std::uint8_t* to = out.mutable_data();
        released([&] { decode_kinds(box, bytes, to); });
      },
      py::arg("out").noconvert(), py::arg("data"));
  module.def(
      "power_of_two",
      [](Reals exponents) {
        double* cells = exponents.mutable_data();
        released([&, count = exponents.size()] { power_of_two(cells, count); });
      },
      py::arg("exponents").noconvert());
  module.def("pack_bits", [](const Words& values, const Octets& widths) {
    const Index count = widths.size();
    expect_shape(values, {count}, "values");
    return py::bytes(released([&] { return pack_bits(values.data(), widths.data(), count); }));
  });
  module.def("unpack_bits", [](std::string_view bytes, const Octets& widths) {
    const Index count = widths.size();
    Words values(count);
    std::uint64_t* to = values.mutable_data();
    released([&] { unpack_bits(bytes, widths.data(), count, to); });
    return values;
  });
}

template <class T>
void bind_values(py::module_& module) {
  using py::literals::operator""_a;
  module.def(
      "restore",
      [](Array<T> out, const Reals& heights, double low, double high, double unit) {
        const double* from = cells_in(heights, box_of(out));
        T* to = out.mutable_data();
        released([&, count = out.size()] { restore(from, count, {low, high, unit}, to); });
      },
      "out"_a.noconvert(), "heights"_a, "low"_a, "high"_a, "unit"_a);
  module.def(
      "to_heights",
      [](const Array<T>& values, double low, double unit, bool whole) {
        const Box box = box_of(values);
        Reals heights({box.samples, box.rows, box.cols});
        double* to = heights.mutable_data();
        released([&] { to_heights(values.data(), box.size(), low, unit, whole, to); });
        return heights;
      },
      "values"_a.noconvert(), "low"_a, "unit"_a, "whole"_a);
  module.def(
      "round_to_lattice",
      [](const Array<T>& values, double step, double bound, double most) {
        const Index count = values.size();
        Array<T> points(count);
        Array<bool> strays(count);
        T* to = points.mutable_data();
        bool* flags = strays.mutable_data();
        released([&] { round_to_lattice(values.data(), count, {step, bound, most}, to, flags); });
        return std::pair(points, strays);
      },
      "values"_a.noconvert(), "step"_a, "bound"_a, "most"_a);
  module.def(
      "measure",
      [](const Array<T>& one, const Array<T>& other, const std::optional<Octets>& kinds,
         double unit) {
        const Box box = box_of(one);
        const T* second = cells_in(other, box);
        const std::uint8_t* left_out = kinds ? cells_in(*kinds, box) : nullptr;
        const Misses misses =
            released([&] { return measure(one.data(), second, left_out, box.size(), unit); });
        return std::pair(misses.largest, misses.squares);
      },
      "one"_a.noconvert(), "other"_a.noconvert(), "kinds"_a, "unit"_a);
}

}  // namespace
}  // namespace aodl::codec

void aodl::bind_codec(py::module_ module) {
  module.def("arithmetic_is_strict", codec::arithmetic_is_strict);
  codec::bind_bases(module);
  codec::bind_numbers(module);
  codec::bind_extras(module);
  codec::bind_values<float>(module);
  codec::bind_values<double>(module);
}
