"""An episode earns an α-fair utility of the IRs' mean rates, which may have minimums."""
