//! One module for each group of commands.

pub mod admin;
pub mod backup;
pub mod doctor;
pub mod import;
pub mod keygen;
pub mod keys;
pub mod live;
pub mod manual;
pub mod members;
pub mod pages;
pub mod placement;
pub mod records;
pub mod serve;
pub mod sim;
pub mod status;
pub mod watch;
