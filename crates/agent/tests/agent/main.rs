//! One agent under a driver that holds back the disk and the view, to see the order of its steps.

mod commits;
mod driver;
mod registry;
