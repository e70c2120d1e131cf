//! Tests of the real binary. They form one program, so that they link once.

mod cluster;
mod data;
mod formats;
mod graphalytics;
mod library;
mod output;
mod properties;
mod support;
