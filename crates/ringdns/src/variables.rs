//! The `RINGDNS_*` variables that stand in for flags.

use std::env;
use std::ffi::OsStr;

use clap::error::{ContextKind, ContextValue};
use clap::{ArgMatches, Command};

/// Parses the command line and the variables, or exits with the cause.
pub fn parse(command: Command) -> ArgMatches {
    let mut command = ignore_empty(command);
    let matches = command.try_get_matches_from_mut(env::args_os());
    matches.unwrap_or_else(|mut error| {
        if let Some(variable) = source_of_bad_value(&command, &error) {
            let tip = format!("the value comes from the variable {}", variable.display());
            let tips = ContextValue::StyledStrs(vec![tip.into()]);
            error.insert(ContextKind::Suggested, tips);
        }
        error.exit()
    })
}

/// Treats an empty variable as unset, which is what service files and containers mean by one.
fn ignore_empty(command: Command) -> Command {
    let ignore_if_empty = |arg: clap::Arg| match arg.get_env().and_then(env::var_os) {
        Some(value) if value.is_empty() => arg.env(None),
        _ => arg,
    };
    let command = command.mut_args(ignore_if_empty);
    command.mut_subcommands(ignore_empty)
}

/// The variable that gave a refused value. Clap names only the flag.
fn source_of_bad_value<'a>(command: &'a Command, error: &clap::Error) -> Option<&'a OsStr> {
    error.get(ContextKind::InvalidValue)?;
    let usage = error.get(ContextKind::InvalidArg)?.to_string();
    let flag = usage.split([' ', '[', '=']).next()?;
    let is_flag = |word: &OsStr| word.to_string_lossy().split('=').next() == Some(flag);
    if env::args_os().any(|word| is_flag(&word)) {
        return None;
    }
    variable_for(command, flag.strip_prefix("--")?).filter(|name| env::var_os(name).is_some())
}

fn variable_for<'a>(command: &'a Command, long: &str) -> Option<&'a OsStr> {
    let mut args = command.get_arguments();
    let own = args.find_map(|arg| arg.get_env().filter(|_| arg.get_long() == Some(long)));
    own.or_else(|| (command.get_subcommands()).find_map(|it| variable_for(it, long)))
}
