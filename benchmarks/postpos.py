# SPDX-License-Identifier: Apache-2.0
"""RTKLIB-EX as a program: postpos.py OPTIONS OUTPUT ROVER BASE NAVIGATION..."""

import sys

import pyrtklib5 as rtk

if __name__ == '__main__':
    options, output, *inputs = sys.argv[1:]
    process, solution, files = rtk.prcopt_t(), rtk.solopt_t(), rtk.filopt_t()
    rtk.resetsysopts()
    rtk.loadopts(options, rtk.sysopts[0])
    rtk.getsysopts(process, solution, files)
    whole = rtk.gtime_t(), rtk.gtime_t(), 0.0, 0.0
    sys.exit(rtk.postpos(*whole, process, solution, files, inputs, len(inputs), output, '', ''))
