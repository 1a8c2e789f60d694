"""An asset's window as matrices, and the state that it carries from day to day."""
