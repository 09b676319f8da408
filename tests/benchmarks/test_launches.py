"""The reader of compiled programs, on one whose counts can be worked out by hand."""

import pytest

from benchmarks.launches import Listing

TEXT = """HloModule kernel, input_output_alias={ {0}: (0, {}, may-alias), {2}: (1, {}, may-alias) }

%both (a: u32[8,128], b: pred[128]) -> (u32[8,128], u8[128]) {
  %a = u32[8,128]{1,0} parameter(0)
  %b = pred[128]{0} parameter(1)
  %c = u8[128]{0} convert(%b)
  ROOT %d = (u32[8,128]{1,0}, u8[128]{0}) tuple(%a, %c)
}

%write (a: u32[8,128], b: u32[1,128]) -> u32[8,128] {
  %a = u32[8,128]{1,0} parameter(0)
  %b = u32[1,128]{1,0} parameter(1)
  %i = s32[] constant(0)
  ROOT %c = u32[8,128]{1,0} dynamic-update-slice(%a, %b, %i, %i)
}

%test (p: s32[]) -> pred[] {
  %p = s32[] parameter(0)
  ROOT %less = pred[] compare(%p, %p), direction=LT
}

%turn (p: f32[128]) -> f32[128] {
  %p = f32[128]{0} parameter(0)
  ROOT %copied = f32[128]{0} copy(%p)
}

%slot (p: (u32[8,128], pred[128])) -> u32[8,128] {
  %p = (u32[8,128]{1,0}, /*index=1*/pred[128]{0}) parameter(0)
  %x = u32[8,128]{1,0} get-tuple-element(%p), index=0
  %mask = pred[128]{0} get-tuple-element(%p), index=1
  %row = u32[1,128]{1,0} constant({...})
  %two = (u32[8,128]{1,0}, u8[128]{0}) fusion(%x, %mask), kind=kLoop, calls=%both, metadata={op_name="f/jvp(one_slot)/add"}
  %known = f32[128]{0} while(%row), condition=%test, body=%turn, backend_config={"known_trip_count":{"n":"5"}}
  %open = f32[128]{0} while(%row), condition=%test, body=%turn, metadata={op_name="f/one_slot/while"}
  ROOT %written = u32[8,128]{1,0} fusion(%x, %row), kind=kLoop, calls=%write
}

%outer (p: u32[8,128]) -> u32[8,128] {
  %p = u32[8,128]{1,0} parameter(0)
  %hoisted = u32[8,128]{1,0} copy(%p), metadata={op_name="f/one_slot/add"}
  ROOT %slots = u32[8,128]{1,0} while(%p), condition=%test, body=%slot, backend_config={"known_trip_count":{"n":"16"}}
}

ENTRY %main (p: u32[8,128]) -> u32[8,128] {
  %p = u32[8,128]{1,0} parameter(0)
  %sorted = u32[8,128]{1,0} custom-call(%p), custom_call_target="__cub$DeviceRadixSort"
  %printed = () custom-call(%p), custom_call_target="xla_ffi_python_gpu_callback"
  ROOT %scans = u32[8,128]{1,0} while(%p), condition=%test, body=%outer
}
"""  # noqa: E501


def test_a_slot_is_counted_by_hand():
    slot = Listing(TEXT).slot()
    assert [(x.instruction.name, x.bytes, x.times) for x in slot.launched] == [
        ("two", 2 * (4096 + 128), 1),
        ("copied", 1024, 5),
        ("less", 5, 1),
        ("copied", 1024, 1),
        ("written", 1024, 1),
    ]
    assert (slot.launches, slot.bytes) == (9, 8448 + 7 * 1024 + 5)
    assert [x.name for x in slot.open_loops] == ["open"]


def test_host_calls_and_donations_are_found():
    listing = Listing(TEXT)
    assert [x.name for x in listing.host_calls] == ["printed"]
    assert listing.donated == {0, 2}


def test_a_text_that_is_not_understood_gives_no_counts():
    with pytest.raises(ValueError, match="no loop over slots"):
        Listing(TEXT.replace("one_slot", "other")).slot()
    with pytest.raises(ValueError, match="cannot read"):
        Listing(TEXT.replace("%copied =", "copied :="))
